"""How a stock and its year are divided: seasons, areas, growth patterns, platoons and settlements."""
