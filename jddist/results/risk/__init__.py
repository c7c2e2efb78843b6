"""A book's sensitivities, stresses, prices by fit and solved values: as rows, totals, tables and pictures."""
