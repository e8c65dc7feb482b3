"""Parsing a text file as a table: delimiters, header, units and cells."""
