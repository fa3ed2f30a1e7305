"""Starting, driving, following and controlling runs."""
