package tierfile

import (
	"bytes"
	"errors"
	"fmt"

	"nhcd/internal/ledger"
	"nhcd/internal/seglog"
)

// ErrForeign means that a file holds what nhcd has not written.
var ErrForeign = errors.New("was left untouched")

// errUnknown is for contents that have no signature either.
var errUnknown = errors.New("something other than an nhcd tier")

func (f *File) errForeign(contents error) error {
	return fmt.Errorf("%s holds %w, and %w; choose another path, or give it to nhcd with --erase", f.Name(), contents, ErrForeign)
}

// examine fills Found and Damaged. It returns an error unless the file is blank, or ours and
// of a version that we understand. A file is ours if it has no signature of another format,
// and one of these:
//
//	an intact label      on a device, only if the other copy is no worse than torn
//	the start of one     and, behind the labels, nothing, our marks, or the header of a segment
//	zeros in its place   and then our marks, or the header of a segment
//
// The last two are for plain files, whose path is more often ours than a device's is.
func (f *File) examine() error {
	labels, err := f.readLabels()
	if err != nil {
		return err
	}
	if err := f.checkSignatures(labels); err != nil {
		return err
	}
	first, second := labels[:labelSize], labels[labelSize:]
	switch {
	case f.Found != nil && (!f.isDevice || isTornLabel(first) && (isTornLabel(second) || f.Found.Run == 0 && isBlank(second))):
		return nil
	case f.Found != nil:
		return f.errForeign(errUnknown)
	case f.isDevice && isTornLabel(first) && (isTornLabel(second) || isBlank(second)):
		f.Damaged = true
		return nil
	case isBlank(labels):
	case f.isDevice || !startsLabel(first) && !startsLabel(second) && !isCutLabel(first[:min(f.FoundSize, labelSize)]):
		return f.errForeign(errUnknown)
	}

	at, err := f.findData(int64(len(labels)))
	if err == nil && at >= 0 && !f.isDevice {
		f.Damaged = true
		at, err = f.skipRemains(at)
	}
	if f.Damaged = f.Damaged || !isBlank(labels); err == nil && at >= 0 {
		return f.errForeign(fmt.Errorf("%w at byte %d", errUnknown, at))
	}
	return err
}

// examineLabelled is examine for a file that is of interest only if it has an intact label.
func (f *File) examineLabelled() error {
	if _, err := f.readLabels(); err != nil {
		return err
	}
	if f.Found == nil {
		return f.errForeign(errUnknown)
	}
	return f.examine()
}

// skipRemains is given the first block with data behind the labels. It returns -1 if that is
// what a tier has there, and else where there is something else.
func (f *File) skipRemains(at int64) (int64, error) {
	block := make([]byte, labelSize)
	if err := f.readAt(block, at); err != nil || seglog.IsHeader(block) {
		return -1, err
	}
	if at != layoutStart()-ledger.MarksSize || !ledger.AreMarks(block) {
		return at, nil
	}
	at, err := f.findData(layoutStart())
	if err != nil || at < 0 {
		return at, err
	}
	if err := f.readAt(block, at); err != nil || seglog.IsHeader(block) || at == layoutStart() && ledger.IsJournal(block) {
		return -1, err
	}
	return at, nil
}

// readLabels returns both copies, and sets Found if one is intact.
func (f *File) readLabels() ([]byte, error) {
	labels := make([]byte, labelCopies*labelSize)
	if err := f.readAt(labels, 0); err != nil {
		return nil, err
	}
	first, second := labels[:labelSize], labels[labelSize:]
	f.Found = nil
	for _, b := range [...][]byte{first, second} {
		version := versionOf(b)
		if version > formatVersion && bytes.HasPrefix(b, []byte(magic)) && (isIntact(b) || bytes.Equal(first[:fieldsAt], second[:fieldsAt])) {
			return nil, fmt.Errorf("%s has format version %d, newer than this nhcd's %d, and %w; upgrade nhcd or choose another path",
				f.Name(), version, formatVersion, ErrForeign)
		}
		if isIntact(b) && f.Found == nil {
			f.Found = decodeLabel(b)
		}
	}
	return labels, nil
}

func isBlank(b []byte) bool { return bytes.Count(b, []byte{0}) == len(b) }

// startsLabel reports whether b has our magic and version, allowing for a damaged byte.
func startsLabel(b []byte) bool {
	for version := uint32(1); version <= formatVersion; version++ {
		wrong := 0
		for i, c := range labelStart(version) {
			if b[i] != c {
				wrong++
			}
		}
		if wrong <= 1 {
			return true
		}
	}
	return false
}

// isCutLabel reports whether the whole of a file is the start of a label, and more of it than
// the program's name.
func isCutLabel(contents []byte) bool {
	return len(contents) > len("nhcd") && (bytes.HasPrefix(labelStart(1), contents) || bytes.HasPrefix(labelStart(formatVersion), contents))
}

// isTornLabel reports whether b could be a label whose write was cut short, or that has a
// damaged byte. Other formats leave more than that in the zeros behind the paths.
func isTornLabel(b []byte) bool {
	_, padding, _ := bytes.Cut(b[pathsAt:layoutAt], []byte{0, 0})
	return startsLabel(b) && len(padding)-bytes.Count(padding, []byte{0}) <= 1
}
