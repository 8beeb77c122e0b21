package protocol

import (
	"bytes"
	"math"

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
		r.action, r.command.Value = actStats, w.at(0)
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
	r.quiet, r.command = w.noreply, command.Command{Kind: kind, Key: w.at(0)}
	ok := true
	switch {
	case len(w.at(0)) > item.MaxKeySize:
		r.reply, ok = errFormat, false
	case kind == command.Touch:
		r.reply = errExptime
		r.exptime, ok = parseInt32(w.at(1))
	case kind != command.Delete:
		r.reply = errDelta
		r.command.Number, ok = parseUint64(w.at(1))
	}
	if ok {
		r.action = actChange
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
	r.quiet, r.reply = w.noreply, "OK\r\n"
	ok := true
	switch string(w.at(0)) {
	case "flush_all":
		r.action, r.exptime = actFlush, 0
		if w.count > 2 || w.count == 2 && !w.noreply {
			r.exptime, ok = parseInt32(w.at(1))
		}
		if !ok {
			r.action, r.reply = actReply, errExptime
		}
	case "verbosity":
		r.action = actVerbosity
		if r.command.Number, ok = parseUint64(w.at(1)); !ok || r.command.Number > math.MaxUint32 {
			r.action, r.reply = actReply, errFormat
		}
	default:
		r.reply = errUnknown
		// A browser that was led here must not get to send its body as commands.
		if w.count > 1 && bytes.HasPrefix(w.last, []byte("HTTP/")) {
			r.action, r.reply = actQuit, ""
		}
	}
}
