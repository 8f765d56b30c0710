"""Users' own estimators, marking rules, outputs and methods: how they are loaded, called and checked."""
