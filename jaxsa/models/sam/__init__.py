"""SAM (Nielsen and Berg 2014) as a configuration of the age-structured model."""
