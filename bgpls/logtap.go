package bgpls

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// logTap is GoBGP's log handler. GoBGP tells only its log why a connection or
// an UPDATE failed, so the tap puts that into the neighbor's state. It passes on
// no attribute but the error: GoBGP logs whole messages and configurations.
type logTap struct {
	speaker  *Speaker
	neighbor netip.Addr
}

func (t *logTap) WithGroup(string) slog.Handler { return t }

func (t *logTap) WithAttrs(attrs []slog.Attr) slog.Handler {
	tap := *t
	for _, attr := range attrs {
		if attr.Key == "Key" {
			tap.neighbor, _ = netip.ParseAddr(attr.Value.String())
		}
	}
	return &tap
}

// Enabled asks for debug records only between sessions, when there are few and
// one says why connecting failed.
func (t *logTap) Enabled(_ context.Context, level slog.Level) bool {
	if level >= slog.LevelInfo || !t.neighbor.IsValid() {
		return level >= slog.LevelInfo
	}
	t.speaker.mu.Lock()
	defer t.speaker.mu.Unlock()
	ses := t.speaker.sessions[t.neighbor]
	return ses != nil && ses.State != SessionEstablished
}

func (t *logTap) Handle(_ context.Context, record slog.Record) error {
	var cause string
	var code, subcode uint8
	record.Attrs(func(attr slog.Attr) bool {
		switch {
		case attr.Key == "Error" || attr.Key == "Err":
			cause = attr.Value.String()
		case attr.Key == "Code" && attr.Value.Kind() == slog.KindInt64:
			code = uint8(attr.Value.Int64())
		case attr.Key == "Subcode" && attr.Value.Kind() == slog.KindInt64:
			subcode = uint8(attr.Value.Int64())
		}
		return true
	})

	s := t.speaker
	s.mu.Lock()
	defer s.mu.Unlock()
	ses := s.sessions[t.neighbor]
	if ses == nil {
		if record.Level >= slog.LevelWarn {
			s.log.Warn("GoBGP: "+record.Message, "error", cause)
		}
		return nil
	}
	switch record.Message {
	case "failed to connect":
		s.attemptFailed(ses, cause)
	case "sent notification", "received notification":
		// A Cease ends one of two colliding connections, or is an operator's wish.
		if code != 0 && code != bgp.BGP_ERROR_CEASE {
			s.attemptFailed(ses, record.Message+" "+bgp.NewNotificationErrorCode(code, subcode).String())
		}
	case "Some attributes were discarded":
		ses.parseError = cause
	case "the received Update message was treated as withdraw",
		"Session will be reset due to malformed BGP message",
		"Session will be reset due to malformed BGP update message":
		ses.parseError = cause
		ses.reject("UPDATE: " + cause)
		s.changed.Raise()
	}
	return nil
}

func (s *Speaker) attemptFailed(ses *session, why string) {
	if ses.State != SessionEstablished && ses.LastError != why {
		ses.LastError = why
		s.log.Warn("BGP session cannot start", "neighbor", ses.address, "error", why)
		s.changed.Raise()
	}
}
