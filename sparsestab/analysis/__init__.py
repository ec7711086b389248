"""What a searched model can bear, how far its solutions grow, and what drives its modes."""
