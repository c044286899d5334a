"""What a study's codes and value labels mean, in each kind of column."""
