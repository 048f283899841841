package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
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
	return []string{
		shortName(r[qos.SessionID]), r[qos.Principal], listRoles(r[qos.Roles]),
		r[qos.Transport], r[qos.ClientIP], strings.Join(defined, " "),
	}
}

// listRoles returns $Roles with only the quotes that are needed.
func listRoles(property string) string {
	roles, _ := qos.ParseRoles(property) // the broker has written them
	for i, role := range roles {
		if role == "" || strings.ContainsAny(role, ` ,"'\`) {
			roles[i] = qos.Quote(role)
		}
	}
	return strings.Join(roles, ",")
}

// caution is what a command does if its filter seems to have a slip.
type caution int

const (
	warnOnly caution = iota
	stopAtSlip
)

// reviewFilter prints the broker's warnings.
func reviewFilter(ctx context.Context, s *client.Session, filter string, c caution) error {
	warnings, err := s.CheckFilter(ctx, filter)
	switch {
	case errors.Is(err, qos.ErrNotAuthorized): // the command itself may need another right
		return nil
	case errors.Is(err, qos.ErrIllegalArgument):
		return fmt.Errorf("%w: %s", errUsage, qos.AsError(err, qos.ErrInternal).Message)
	case err != nil:
		return err
	}
	hasSlip := false
	for _, w := range warnings {
		fmt.Fprintln(os.Stderr, "xbctl: warning:", printable(w.Text))
		hasSlip = hasSlip || w.IsLikelySlip
	}
	if hasSlip && c == stopAtSlip {
		return fmt.Errorf("%w: nothing is done; correct the filter, or add --force if it is meant", errUsage)
	}
	return nil
}

// filterWork is a command's call with a filter.
type filterWork func(ctx context.Context, s *client.Session, filter string) error

// onOthers runs work with a filter that leaves out xbctl's own session.
func (g *globals) onOthers(ctx context.Context, filter string, c caution, work filterWork) error {
	return g.once(ctx, func(ctx context.Context, s *client.Session) error {
		if err := reviewFilter(ctx, s, filter, c); err != nil {
			return err
		}
		own, err := s.Properties(ctx)
		if err != nil {
			return err
		}
		return explain(work(ctx, s, "("+filter+") and "+qos.SessionID+" ne "+qos.Quote(own[qos.SessionID])))
	})
}

func listSelected(ctx context.Context, g *globals, filter string) error {
	return g.onOthers(ctx, filter, warnOnly, func(ctx context.Context, s *client.Session, filter string) error {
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

func (c *killCommand) killSelected(ctx context.Context, g *globals) error {
	onSlip := stopAtSlip
	if c.Force {
		onSlip = warnOnly
	}
	return g.onOthers(ctx, c.Filter, onSlip, func(ctx context.Context, s *client.Session, filter string) error {
		closed, err := s.CloseSessions(ctx, filter)
		if err != nil || closed == 0 {
			return cmp.Or(err, errNotFound)
		}
		return show(g, "", killedRow{fmt.Sprintf("%d sessions have ended", closed)})
	})
}
