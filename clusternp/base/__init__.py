"""What regression and density share: models, results and predictions."""
