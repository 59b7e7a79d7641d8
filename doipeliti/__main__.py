from importlib import import_module

import_module("doipeliti.cli.main").main()
