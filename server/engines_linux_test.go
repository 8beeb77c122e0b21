package server

var engines = []string{"uring", "evio"}
