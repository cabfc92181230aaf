"""Management procedures: from data to a catch, in the closed loop and on real data alike."""
