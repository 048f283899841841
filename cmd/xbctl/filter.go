package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

var columnIn = regexp.MustCompile(`column (\d+)$`)

// explain counts the column of a syntax error in the filter as the user wrote it.
func explain(err error) error {
	if !errors.Is(err, qos.ErrIllegalArgument) {
		return err
	}
	return fmt.Errorf("%w: %s", errUsage, columnIn.ReplaceAllStringFunc(qos.AsError(err, qos.ErrInternal).Message, func(found string) string {
		column, _ := strconv.Atoi(strings.TrimPrefix(found, "column ")) // digits
		return fmt.Sprint("column ", column-len("("))
	}))
}

// propertiesRow is a session as a filter finds it.
type propertiesRow client.Properties

func (r propertiesRow) cells() []string {
	var defined []string
	for _, name := range slices.Sorted(maps.Keys(r)) {
		if !strings.HasPrefix(name, "$") {
			defined = append(defined, name+"="+r[name])
		}
	}
	roles, _ := qos.ParseRoles(r[qos.Roles]) // the broker has written them
	return []string{shortName(r[qos.SessionID]), r[qos.Principal], strings.Join(roles, ","), r[qos.Transport], r[qos.ClientIP], strings.Join(defined, " ")}
}

// onOthers runs work with a filter that leaves out xbctl's own session.
func (g *globals) onOthers(ctx context.Context, filter string, work func(ctx context.Context, s *client.Session, filter string) error) error {
	return g.once(ctx, func(ctx context.Context, s *client.Session) error {
		own, err := s.Properties(ctx)
		if err != nil {
			return err
		}
		return explain(work(ctx, s, "("+filter+") and "+qos.SessionID+" ne "+qos.Quote(own[qos.SessionID])))
	})
}

func listSelected(ctx context.Context, g *globals, filter string) error {
	return g.onOthers(ctx, filter, func(ctx context.Context, s *client.Session, filter string) error {
		sessions, err := s.Sessions(ctx, filter)
		if err != nil {
			return err
		}
		rows := make([]propertiesRow, len(sessions))
		for i, properties := range sessions {
			rows[i] = properties
		}
		return show(g, "SESSION PRINCIPAL ROLES TRANSPORT ADDRESS PROPERTIES", rows...)
	})
}

func killSelected(ctx context.Context, g *globals, filter string) error {
	return g.onOthers(ctx, filter, func(ctx context.Context, s *client.Session, filter string) error {
		closed, err := s.CloseSessions(ctx, filter)
		if err != nil || closed == 0 {
			return cmp.Or(err, errNotFound)
		}
		return show(g, "", killedRow{fmt.Sprintf("%d sessions have ended", closed)})
	})
}
