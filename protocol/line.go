package protocol

import (
	"bytes"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/version"
)

// parseLine reads the commands that are one line and have at most one key.
func parseLine(line []byte, r *request) {
	verb, arguments := cutWord(line)
	w := splitWords(arguments)
	switch string(verb) {
	case "delete":
		parseKeyed(command.Delete, 1, &w, r)
	case "incr":
		parseKeyed(command.Increment, 2, &w, r)
	case "decr":
		parseKeyed(command.Decrement, 2, &w, r)
	case "touch":
		parseKeyed(command.Touch, 2, &w, r)
	case "stats":
		r.action, r.command.Value = actStats, arguments
	case "mn":
		r.reply = "MN\r\n"
	case "version":
		r.reply = "VERSION " + version.Memcached + "\r\n"
	case "quit":
		r.action = actQuit
	default:
		parseOther(line, r)
	}
}

func parseKeyed(kind command.Kind, needs int, w *words, r *request) {
	if w.count < needs {
		r.reply = errFormat
		return
	}
	r.format.quiet, r.format.withValue = w.noreply, false
	r.command = command.Command{Kind: kind, Key: w.at(0)}
	ok := true
	switch {
	case len(w.at(0)) > item.MaxKeySize:
		r.reply, ok = errFormat, false
	case kind == command.Touch:
		r.reply = errExptime
		r.format.exptime, ok = parseExptime(w.at(1))
	case kind != command.Delete:
		r.reply = errDelta
		r.command.Delta, ok = parseUint64(w.at(1))
	}
	if ok {
		r.action = actApply
	}
}

// parseOther reads the commands that memcached lets spaces precede, and whatever
// is no command.
func parseOther(line []byte, r *request) {
	if len(line) < 2 {
		r.reply = errFormat
		return
	}
	w := splitWords(line)
	r.format.quiet = w.noreply
	switch verb := string(w.at(0)); {
	case verb == "flush_all":
		ok := true
		r.action, r.reply, r.format.exptime = actFlush, replyOK, 0
		if w.count > 2 || w.count == 2 && !w.noreply {
			r.format.exptime, ok = parseExptime(w.at(1))
		}
		if !ok {
			r.action, r.reply = actReply, errExptime
		}
	case adminCommands[verb] != nil:
		r.action, r.command.Value = actAdminister, line
	case w.count > 1 && bytes.HasPrefix(w.last, []byte("HTTP/")):
		// A browser that was led here must not get to send its body as commands.
		r.action = actQuit
	default:
		r.reply = errUnknown
	}
}
