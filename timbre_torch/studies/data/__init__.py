"""What a study is given: sounds, labels, features and ratings."""
