"""Reading and writing files. Formats are recognised by their content."""
