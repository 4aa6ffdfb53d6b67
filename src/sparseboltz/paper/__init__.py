"""The paper's ten experiments, and its claims about them.

The command line, the figures and the book start from these.
"""
