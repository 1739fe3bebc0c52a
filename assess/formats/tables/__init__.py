"""Tables in CSV files, workbooks and DataFrames, however people lay them out."""
