"""How the clusters' moves become a variance and degrees of freedom. Each kind is one file."""
