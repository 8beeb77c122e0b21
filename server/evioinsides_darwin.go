package server

import "golang.org/x/sys/unix"

const privateSocketPrefix = "/tmp/nhcd-"

func (in *evioInsides) watch(fd int) error { return in.changeFilter(fd, unix.EV_ADD) }

// watchInput tells evio's poller whether to report input, which evio itself offers
// no way to stop.
func (in *evioInsides) watchInput(fd int, on bool) error {
	if on {
		return in.changeFilter(fd, unix.EV_ENABLE)
	}
	return in.changeFilter(fd, unix.EV_DISABLE)
}

func (in *evioInsides) changeFilter(fd int, flags uint16) error {
	_, err := unix.Kevent(in.poller, []unix.Kevent_t{{Ident: uint64(fd), Filter: unix.EVFILT_READ, Flags: flags}}, nil, nil)
	return err
}

// keepWakes has nothing to do, as kqueue loses none.
func (*evioInsides) keepWakes() error { return nil }
