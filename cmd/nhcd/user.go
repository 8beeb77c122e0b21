package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/user"
	"slices"
	"strconv"
	"syscall"

	"nhcd/internal/config"
)

// prepareUser looks up the user of -u, and returns the function that becomes it.
// As in memcached, -u means nothing unless the process is root.
func prepareUser(cfg *config.Config) (func() error, error) {
	name := cfg.Process.User
	if name == "" || os.Geteuid() != 0 {
		if name != "" {
			slog.Warn("-u is ignored, as only root can become another user", "user", name, "uid", os.Geteuid())
		}
		return func() error { return nil }, nil
	}
	account, err := user.Lookup(name)
	if err != nil {
		account, err = user.LookupId(name)
	}
	if err != nil {
		return nil, fmt.Errorf("-u: there is no user %q; create it, or name another", name)
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return nil, fmt.Errorf("-u: %w", err)
	}
	made := missingFiles(cfg)
	return func() error {
		for _, path := range made {
			_ = os.Lchown(path, uid, gid) // it is open, and stays usable
		}
		if err := become(uid, gid, cfg.Listen); err != nil {
			return fmt.Errorf("-u: cannot become %s: %w; start as that user instead", name, err)
		}
		return nil
	}, nil
}

// missingFiles returns those of -e and ext_path that the start is about to make. They go to the
// user, or a memcached that came back could not open them.
func missingFiles(cfg *config.Config) (paths []string) {
	paths = append(paths, cfg.MemoryFile)
	for _, t := range cfg.Tiers {
		for _, d := range t.AllDrives() {
			if t.Shrinkable {
				paths = append(paths, d.Path)
			}
		}
	}
	return slices.DeleteFunc(paths, func(path string) bool {
		_, err := os.Lstat(path)
		return path == "" || err == nil
	})
}

func become(uid, gid int, addresses []config.Address) error {
	for _, address := range addresses {
		if address.Path != "" {
			if err := os.Lchown(address.Path, uid, gid); err != nil {
				return err
			}
		}
	}
	// A user namespace may forbid this, and then grants no groups to drop.
	if err := syscall.Setgroups([]int{gid}); err != nil && !errors.Is(err, syscall.EPERM) {
		return err
	}
	if err := syscall.Setgid(gid); err != nil {
		return err
	}
	return syscall.Setuid(uid)
}
