"""What runs and studies both count while trials go on."""
