"""Stock Synthesis 3.30 (Methot and Wetzel 2013): its files, and their translation into the keys of a model file."""
