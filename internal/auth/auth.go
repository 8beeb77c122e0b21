// Package auth checks names and passwords against a file of name:password lines.
//
// Users are only digests, and no error or warning quotes the file.
package auth

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
)

type digest = [sha256.Size]byte

// Users is safe for concurrent use.
type Users struct{ digests atomic.Pointer[[]digest] }

// Replace takes the users of another list.
func (u *Users) Replace(fresh *Users) { u.digests.Store(fresh.digests.Load()) }

// Load reads a file. A name that ends in "@" and realm may also be given without
// that, as in SASL's password files.
func Load(path, realm string) (*Users, error) {
	var digests []digest
	err := read(path, func(line int, name, password []byte) {
		if len(bytes.TrimSpace(password)) == 0 {
			slog.Warn("a user has an empty password", "file", path, "line", line)
		}
		if bytes.HasPrefix(bytes.TrimSpace(name), []byte("#")) {
			slog.Warn("a list of users has no comments, so a name that starts with # can log in", "file", path, "line", line)
		}
		digests = append(digests, digestOf(name, password))
		if short, ok := bytes.CutSuffix(name, []byte("@"+realm)); ok && realm != "" {
			digests = append(digests, digestOf(short, password))
		}
	})
	if err != nil {
		return nil, err
	}
	u := new(Users)
	u.digests.Store(&digests)
	return u, nil
}

// First returns what a text client sends to log in as a file's first user.
func First(path string) (credentials string, err error) {
	err = read(path, func(_ int, name, password []byte) {
		credentials = cmp.Or(credentials, string(name)+" "+string(password))
	})
	return credentials, err
}

func read(path string, visit func(line int, name, password []byte)) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("%w; name a file of name:password lines that this user may read", err)
	}
	err = fmt.Errorf("%s names no user; add a name:password line", path)
	for n, line := range bytes.Split(bytes.TrimPrefix(text, []byte("\uFEFF")), []byte("\n")) {
		if line = bytes.TrimSuffix(line, []byte("\r")); len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		name, password, ok := bytes.Cut(line, []byte(":"))
		if !ok || len(name) == 0 {
			return fmt.Errorf("line %d of %s is not name:password; correct or remove it", n+1, path)
		}
		visit(n+1, name, password)
		err = nil
	}
	return err
}

// Admit reports whether a name and password are in the file. How long it takes
// depends on neither the secrets nor how much of one was guessed.
func (u *Users) Admit(name, password []byte) bool {
	given, match := digestOf(name, password), 0
	for _, known := range *u.digests.Load() {
		match |= subtle.ConstantTimeCompare(given[:], known[:])
	}
	return match == 1
}

func digestOf(name, password []byte) digest {
	text := binary.BigEndian.AppendUint32(nil, uint32(len(name)))
	return sha256.Sum256(append(append(text, name...), password...))
}
