package server

var engines = []string{"uring", "epoll", "evio"}
