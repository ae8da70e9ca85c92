"""Solutions and what follows from them: responses, moments, decompositions."""
