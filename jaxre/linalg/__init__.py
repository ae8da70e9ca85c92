"""Matrix equations and recursions, with their derivatives."""
