"""From a table as it comes, with gaps, weights and ordered answers, to what learners need."""
