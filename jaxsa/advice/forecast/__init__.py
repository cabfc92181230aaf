"""A stock's dynamics after the last year. Projections and the closed loop both run on them."""
