"""A folder of results in the formats that other bodies and programs take."""
