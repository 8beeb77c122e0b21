package tierfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A Stamp says how far the last run at a path has got. It is kept outside the file, so it is
// not rolled back with it, and can be changed when the file takes no write. It is the name of
// an empty file in the same folder:
//
//	.NAME.nhcd-RUN-STATE
//
// A folder that is copied back over itself thus keeps the newer stamp too. A device has none,
// nor has a file in a folder that is closed to the server. If the folder closes during the run,
// as it may under -u, the stamp's length takes over: the later states are its 1 and 2.
type Stamp struct {
	Run   uint64
	State State
}

// stampOrder is how the states of a run follow one another.
var stampOrder = []State{Running, Stopped, Unkept}

var stateNames = map[State]string{Running: "running", Stopped: "stopped", Unkept: "stale"}

// After reports whether s is of a later run than another stamp, or later in the same.
func (s Stamp) After(other Stamp) bool {
	return s.Run > other.Run || s.Run == other.Run && slices.Index(stampOrder, s.State) > slices.Index(stampOrder, other.State)
}

func stampPrefix(path string) string { return "." + filepath.Base(path) + ".nhcd-" }

func (s Stamp) pathFor(path string) string {
	return filepath.Join(filepath.Dir(path), fmt.Sprint(stampPrefix(path), s.Run, "-", stateNames[s.State]))
}

// stampsOf returns the stamps of a path, by their own paths.
func stampsOf(path string) (map[string]Stamp, error) {
	stamps := make(map[string]Stamp)
	entries, err := os.ReadDir(filepath.Dir(path))
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%w; check the file system", err)
	}
	for _, entry := range entries {
		rest, isStamp := strings.CutPrefix(entry.Name(), stampPrefix(path))
		number, name, _ := strings.Cut(rest, "-")
		run, err := strconv.ParseUint(number, 10, 64)
		i := slices.IndexFunc(stampOrder, func(s State) bool { return stateNames[s] == name })
		if !isStamp || err != nil || i < 0 {
			continue
		}
		if info, err := entry.Info(); err == nil && info.Size() < int64(len(stampOrder)) {
			stamps[filepath.Join(filepath.Dir(path), entry.Name())] = Stamp{run, stampOrder[max(i, int(info.Size()))]}
		}
	}
	return stamps, nil
}

// ReadStamp returns the latest stamp of a path. Its Run is 0 if there is none.
func ReadStamp(path string) (latest Stamp, err error) {
	stamps, err := stampsOf(resolve(path))
	for _, s := range stamps {
		if s.After(latest) {
			latest = s
		}
	}
	return latest, err
}

// WriteStamp replaces the stamps of the plain file that a spec names.
func WriteStamp(spec Spec, s Stamp) error {
	f := &File{spec: spec}
	defer f.Close()
	return f.WriteStamp(s)
}

// WriteStamp replaces the file's stamps.
func (f *File) WriteStamp(s Stamp) error {
	path := resolve(f.spec.Path)
	if f.isDevice || isDeviceName(path) {
		return errors.ErrUnsupported
	}
	if err := f.intercept(Stamping); err != nil {
		return err
	}
	f.stampMu.Lock()
	defer f.stampMu.Unlock()
	others, err := stampsOf(path)
	if err != nil {
		return err
	}
	flags := os.O_WRONLY | os.O_CREATE | os.O_EXCL
	if _, exists := others[s.pathFor(path)]; exists {
		flags = os.O_WRONLY | os.O_TRUNC | unix.O_NOFOLLOW
	}
	file, err := os.OpenFile(s.pathFor(path), flags, 0o600)
	if errors.Is(err, fs.ErrPermission) && f.stampFile != nil && f.stamp.Run == s.Run && f.stamp.State == Running {
		return errors.Join(f.stampFile.Truncate(int64(slices.Index(stampOrder, s.State))), f.stampFile.Sync())
	}
	if err != nil {
		return err
	}
	_ = f.stampFile.Close() // fails if there is none
	f.stamp, f.stampFile = s, file
	for other := range others {
		if other != s.pathFor(path) {
			_ = os.Remove(other) // one that stays can only make a start cold
		}
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
