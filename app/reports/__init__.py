"""This package makes everything that people read: pages, terminal output, Markdown and LaTeX.

`document` defines what a report is made of, and `renderers` has a module for each format. The other modules build
reports.
"""
