"""Where the eigenvalues are: bounds, the search, its verdict, and tracking."""
