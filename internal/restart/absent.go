package restart

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"

	"nhcd/internal/tierfile"
)

// An absentFile is at a path of the last run that this one does not use. It may be a tier
// that has been removed, or the original of a store that is a copy.
type absentFile struct {
	spec     tierfile.Spec
	label    tierfile.Label // zero if it could not be read
	identity tierfile.Identity
	stamp    tierfile.Stamp
}

// findAbsent looks at the other paths in the latest label, which may know of a later run.
func (r *Run) findAbsent(latest tierfile.Label) {
	r.lastLabelled, r.missing = latest.Run, int(latest.Files)
	for _, s := range r.stores {
		if l := s.File.Found; l != nil && l.Run != 0 && (l.Run == latest.Run || l.NextRun == latest.Run) {
			r.missing--
		}
	}
	for path := range strings.SplitSeq(latest.Paths, "\x00") {
		if path == "" || r.uses(path) {
			continue
		}
		a := absentFile{spec: r.conditions.Absent}
		a.spec.Path = path
		a.stamp, _ = tierfile.ReadStamp(path) // then it vouches for nothing, and is retired
		file, err := tierfile.Peek(a.spec, false)
		if err == nil {
			a.label, a.identity = *file.Found, file.Identity
			_ = file.Close() // it was only read
		}
		if r.last = max(r.last, a.label.Run, a.stamp.Run); !isBeyondUs(err) {
			r.absent = append(r.absent, a)
		}
	}
}

// isBeyondUs reports whether a file that cannot be opened is no tier that has been left behind.
func isBeyondUs(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, tierfile.ErrForeign) || errors.Is(err, tierfile.ErrInUse)
}

func (r *Run) uses(path string) bool {
	there, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(r.stores, func(s *Store) bool {
		here, err := s.File.Stat()
		return err == nil && os.SameFile(here, there)
	})
}

// judgeOrigin says why a store may be a copy that lacks what has happened to its original.
// Only the original can show that nothing has.
func (r *Run) judgeOrigin(s *Store) (verdict string) {
	l := s.File.Found
	isCopy := l.Provenance != tierfile.Provenance{} && l.File != s.File.Identity.File
	vouched := false
	for _, a := range r.absent {
		if a.label.Geometry.Salt != l.Geometry.Salt {
			continue
		}
		if a.label.History != l.History || a.stamp.After(tierfile.Stamp{Run: l.Run, State: l.State}) {
			return "it is a copy of " + a.spec.Path + ", which has changed since"
		}
		vouched = vouched || a.identity.File == l.File
	}
	switch {
	case isCopy && l.State == tierfile.Running:
		return "it is a copy of a file that was not stopped cleanly"
	case isCopy && !vouched:
		return "it is a copy, and its original is not there to show that it is the latest"
	default:
		return ""
	}
}

// retireAbsent marks the absent files as stale, since they are about to miss this run.
func (r *Run) retireAbsent() {
	for _, a := range r.absent {
		// One that has gone on since, and is no store's original, may be another server's by now.
		isTwin := func(s *Store) bool { return s.File.Found != nil && s.File.Found.Geometry.Salt == a.label.Geometry.Salt }
		if a.label.Run != 0 && a.label.State == tierfile.Unkept || a.label.Run > r.lastLabelled && !slices.ContainsFunc(r.stores, isTwin) {
			continue
		}
		file, err := tierfile.Peek(a.spec, true)
		if err == nil {
			err = errors.Join(r.disown(file, *file.Found), file.Close())
		} else if !isBeyondUs(err) && tierfile.WriteStamp(a.spec, tierfile.Stamp{Run: r.last, State: tierfile.Unkept}) == nil {
			err = nil
		}
		if err != nil && !isBeyondUs(err) {
			slog.Warn("cannot mark a file that is no longer used as stale; erase it before it is used again", "path", a.spec.Path, "error", err)
		}
	}
}

// disown says in a file's stamp and in its label that it is stale. It fails if neither can.
func (r *Run) disown(file *tierfile.File, l tierfile.Label) error {
	stampErr := file.WriteStamp(tierfile.Stamp{Run: l.Run, State: tierfile.Unkept})
	l.CAS, l.State = r.FirstCAS, tierfile.Unkept
	if err := file.WriteLabel(l); stampErr != nil {
		return err
	}
	return nil
}
