package server

import "golang.org/x/sys/unix"

// watchInput tells evio's poller whether to report input, which evio itself offers
// no way to stop.
func (c evioInsides) watchInput(on bool) error {
	change := unix.Kevent_t{Ident: uint64(c.fd), Filter: unix.EVFILT_READ, Flags: unix.EV_DISABLE}
	if on {
		change.Flags = unix.EV_ENABLE
	}
	_, err := unix.Kevent(c.poller, []unix.Kevent_t{change}, nil, nil)
	return err
}

// keepWakes has nothing to do, as kqueue loses none.
func (evioInsides) keepWakes() error { return nil }
