package protocol

import (
	"bytes"
	"slices"
	"strings"

	"nhcd/internal/auth"
)

// maxCredentials is the most that a client can have held for it before it logs in.
const maxCredentials = 16 << 10

// parseTextLogin reads the only text request of a client that has not logged in: a
// set of any key, whose value is a name, a space and a password.
func (p *parser) parseTextLogin(input, line []byte, r *request) bool {
	const shortest = len("stats\r\n")
	w := splitWords(line)
	size, ok := parseUint32(w.at(4))
	switch end := r.size + int(size) + len("\r\n"); {
	case r.size < shortest || r.size > maxLine:
		r.action = actQuit
	case !ok || !bytes.HasPrefix(line, []byte("set")):
		r.reply = "CLIENT_ERROR unauthenticated\r\n"
	case size > maxCredentials:
		r.reply = "CLIENT_ERROR auth token too long\r\n"
	case !p.has(input, end):
		return false
	case string(input[end-2:end]) != "\r\n":
		r.reply, r.size = "CLIENT_ERROR bad command line termination\r\n", end
	default:
		r.action, r.command.Value, r.size = actLogin, input[r.size:end-2], end
	}
	return true
}

func (s *Session) logIn(r *request) {
	if r.format.dialect == packets {
		s.logInBySASL(r)
		return
	}
	switch name, password, ok := bytes.Cut(r.command.Value, []byte(" ")); {
	case !ok:
		r.reply = "CLIENT_ERROR bad authentication token format\r\n"
	case s.admit(s.hub.TextUsers, name, password, r):
		r.reply = "STORED\r\n"
	default:
		r.reply = "CLIENT_ERROR authentication failure\r\n"
	}
}

// logInBySASL follows RFC 4616. All users have the same rights, so the identity that a
// client asks to act as is ignored.
func (s *Session) logInBySASL(r *request) {
	const mechanism = "PLAIN"
	users, isStep := s.hub.SASLUsers, r.format.opcode == opcodeLoginStep
	plain := bytes.EqualFold(r.command.Key, []byte(mechanism)) && (s.challenged || !isStep)
	s.challenged = false
	var name, password []byte
	if parts := bytes.SplitN(r.command.Value, []byte{0}, 3); plain && len(parts) == 3 {
		name, password = parts[1], parts[2]
	}
	switch {
	case users == nil:
		r.refuse(statusUnknown)
	case opcodes[r.format.opcode].operation == opMechanisms:
		r.reply = mechanism
	case !plain && !isStep && !isRealMechanism(r.command.Key):
		r.refuse(statusInvalid)
	case plain && !isStep && len(r.command.Value) == 0:
		r.status, s.challenged = statusContinue, true
	case s.admit(users, name, password, r):
		r.reply = "Authenticated"
	default:
		r.refuse(statusDenied)
	}
}

// isRealMechanism reports whether a client that offers a mechanism is trying to log in. It is
// then told that it has failed to, which makes it try its next.
func isRealMechanism(name []byte) bool {
	family, _, _ := strings.Cut(strings.ToUpper(string(name)), "-")
	return slices.Contains([]string{"ANONYMOUS", "CRAM", "DIGEST", "EXTERNAL", "GSS", "GSSAPI", "LOGIN", "NTLM", "SCRAM"}, family)
}

// admit decides whether the requests after r are parsed at all.
func (s *Session) admit(users *auth.Users, name, password []byte, r *request) bool {
	admitted := users != nil && users.Admit(name, password)
	if s.hub.logins.Add(1); !admitted {
		s.hub.failedLogins.Add(1)
	}
	r.next.locked = !admitted
	return admitted
}
