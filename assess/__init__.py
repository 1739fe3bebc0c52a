from assess import runtime

runtime.configure()
