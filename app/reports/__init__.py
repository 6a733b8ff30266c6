"""Pages, workbooks and terminal summaries."""
