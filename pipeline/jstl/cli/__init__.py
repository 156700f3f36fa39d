"""The commands. Each imports the rest of jstl only when it runs, so that --help is quick."""
