from dsarc.cli.main import run

run()
