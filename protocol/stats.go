package protocol

import (
	"strings"

	"nhcd/internal/buffer"
	"nhcd/internal/stats"
)

// stats answers the command of that name, in text or in packets.
func (s *Session) stats(args []string) {
	out, group := &s.replies, ""
	if len(args) > 0 {
		group = args[0]
	}
	var rows stats.Rows
	switch text := out.format.dialect == classic; {
	case group == "reset":
		s.hub.Host.ResetStats()
		if out.events.ForgetPrefixes(); text {
			out.write("RESET\r\n")
			return
		}
	case group == "detail":
		s.detail(args[1:])
		return
	case group == "hotkeys" && !s.hub.Config.Allow.Dump:
		out.refuseStats("CLIENT_ERROR stats hotkeys not allowed\r\n")
		return
	case group == "cachedump" && text:
		out.answer(statusOK, s.listKeys(args[1:]))
		return
	case group == "sizes" && s.hub.Config.TrackSizes:
		s.surveySizes()
		return
	case group == "sizes":
		rows.Add("sizes_status", "disabled")
	default:
		var ok bool
		if rows, ok = s.hub.Host.Stats(group); !ok {
			out.refuseStats(errUnknown)
			return
		}
	}
	out.text = out.format.appendRows(out.text, rows)
}

func (r *replies) refuseStats(reply string) {
	if r.format.dialect == packets {
		reply = statusNotFound.String()
	}
	r.answer(statusNotFound, reply)
}

// appendRows appends the whole of a stats reply to a buffer.
func (f *format) appendRows(text []byte, rows stats.Rows) []byte {
	if f.dialect == packets {
		for _, row := range append(rows, stats.Row{}) {
			text = append(f.appendHeader(text, statusOK, 0, len(row.Name), len(row.Value), 0), row.Name+row.Value...)
		}
		return text
	}
	for _, row := range rows {
		text = buffer.Append(text, []byte("STAT "+row.Name+" "+row.Value+"\r\n"))
	}
	return buffer.Append(text, []byte("END\r\n"))
}

func (s *Session) detail(args []string) {
	out, cfg := &s.replies, s.hub.Config
	var rows stats.Rows
	reply := replyOK
	switch verb := strings.Join(args, " "); {
	case !cfg.Allow.Dump:
		out.refuseStats("CLIENT_ERROR stats detail not allowed\r\n")
		return
	case verb == "on" || verb == "off":
		out.events.CountPrefixes(verb == "on", cfg.PrefixDelimiter)
	case verb == "dump":
		reply = out.events.Prefixes()
		rows.Add("detailed", reply)
	default:
		out.refuseStats("CLIENT_ERROR usage: stats detail on|off|dump\r\n")
		return
	}
	if out.format.dialect == packets {
		out.text = out.format.appendRows(out.text, rows)
	} else {
		out.write(reply)
	}
}
