"""Results as users get them: the Dataset, tables, files, plots and the report."""
