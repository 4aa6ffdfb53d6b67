"""Read survey answers from text files, workbooks and statistical packages, as initial opinions.

opinions.py is the entry point. formats.py tells the kind of a file, tables.py splits text into rows
of cells, and layout.py finds the header and the answers among those rows.
"""
