"""The rises and declines of each curve, read off its data."""
