"""What goes in and comes out? Study files, logs, results, reports and the command line."""
