"""The fish: each file holds one part, with its keys, parameters, equation and penalty."""
