"""The rank-adaptive flow of Guglielmi and Sicilia (arXiv:2402.14657)."""
