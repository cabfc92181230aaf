"""The estimated stock that advice rests on, in one form for fits, posteriors and tables."""
