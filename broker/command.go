package broker

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos"
)

// call is a parsed oid of the form __cmd:[/node/NODE/]PATH?NAME[=VALUE].
type call struct {
	caller *Session
	oid    string
	// action is Get or Publish.
	action           auth.Action
	node, path, name string
	value            string
	hasValue         bool
}

// command is what a call may do with its target. It has read, with or without
// set; or act; or queue.
type command struct {
	read  func() (any, error)
	set   func(value string) error
	act   func() (any, error)
	queue func(queueQuery) (queueSource, error)
}

// commands maps a name to its command on a target of type T.
type commands[T any] map[string]func(T) command

// figure is a command that only reads.
func figure[T any](read func(T) any) func(T) command {
	return func(target T) command { return command{read: func() (any, error) { return read(target), nil }} }
}

// action is a command that acts, on get and on publish alike.
func action[T any](act func(T) (any, error)) func(T) command {
	return func(target T) command { return command{act: func() (any, error) { return act(target) }} }
}

func (s *Session) parseCall(oid string, action auth.Action) (call, error) {
	c := call{caller: s, node: s.Node(), oid: oid, action: action}
	rest := strings.TrimSpace(strings.TrimPrefix(oid, qos.CommandPrefix))
	if afterNode, absolute := strings.CutPrefix(rest, "/node/"); absolute {
		if c.node, rest, _ = strings.Cut(afterNode, "/"); !s.broker.knowsNode(c.node) {
			return c, qos.ErrIllegalArgument.Errorf("the node %.80q is unknown; this is %s", c.node, s.Node())
		}
	}
	path, query, found := strings.Cut(rest, "?")
	c.name, c.value, c.hasValue = strings.Cut(query, "=")
	if c.path, c.name = strings.Trim(path, "/"), strings.TrimSpace(c.name); !found || c.name == "" {
		return c, qos.ErrIllegalArgument.Errorf("the command %.200q needs a ?name, as in __cmd:?uptime", oid)
	}
	return c, nil
}

// absolute returns the command with its node, and without prefix and value.
func (c call) absolute() string {
	return strings.TrimSuffix("/node/"+c.node+"/"+c.path, "/") + "/?" + c.name
}

// requireAdmin also heeds the password file's rights, which bind administrators too.
func (c call) requireAdmin() error {
	if id := c.caller.subscriber.Identity(); !id.IsAdmin() || !id.May(c.action, &qos.Key{OID: c.oid}) {
		return qos.ErrNotAuthorized.Errorf("the user %q needs admin rights for %.200q", id.Principal, c.absolute())
	}
	return nil
}

// resolve checks the caller's rights before it looks for the target, so that
// an error does not tell what exists.
func (c call) resolve() (command, error) {
	switch kind, rest, _ := strings.Cut(c.path, "/"); {
	case c.path == "":
		return c.nodeCommand()
	case c.path == "sysprop":
		return c.caller.broker.sysprops.command(c.name), c.requireAdmin()
	case kind == "client" && rest != "":
		return c.clientCommand()
	case kind == "topic" && rest != "":
		return c.topicCommand(rest)
	default:
		return command{}, qos.ErrIllegalArgument.Errorf("the path %.80q is unknown; use client/, topic/, sysprop/ or none", c.path)
	}
}

func (table commands[T]) on(target T, c call) (command, error) {
	if bind := table[c.name]; bind != nil {
		return bind(target), nil
	}
	return command{}, qos.ErrIllegalArgument.Errorf("the command %.200q is unknown", c.absolute())
}

// ask runs a command for a get.
func (s Caller) ask(ctx context.Context, oid string, options qos.Get) ([]qos.Update, error) {
	c, err := s.parseCall(oid, auth.Get)
	if err != nil {
		return nil, err
	}
	cmd, err := c.resolve()
	var value any
	switch {
	case err != nil:
	case cmd.queue != nil:
		return s.queryQueue(ctx, cmd.queue, options)
	case cmd.act != nil:
		value, err = cmd.act()
	case cmd.read != nil:
		value, err = cmd.read()
	default:
		err = qos.ErrIllegalArgument.Errorf("the command %.200q can only be published", c.absolute())
	}
	if err != nil || value == nil {
		return nil, err
	}
	key := qos.Key{OID: c.absolute()}
	if c.path != "sysprop" {
		key.OID = qos.CommandPrefix + key.OID
	}
	unit := qos.Unit{Key: key, Content: []byte(formatValue(value)), QoS: qos.NewPublish()}
	answer := &qos.Message{Unit: unit, Sender: s.broker.ownName()}
	s.broker.clock.Stamp(answer)
	return []qos.Update{{Message: answer}}, nil
}

// tell runs a command for a publish.
func (s *Session) tell(oid, content string) (qos.Answer, error) {
	c, err := s.parseCall(oid, auth.Publish)
	if err != nil {
		return qos.Answer{}, err
	}
	if !c.hasValue {
		c.value = content
	}
	done := c.absolute()
	cmd, err := c.resolve()
	switch {
	case err != nil:
	case cmd.act != nil:
		_, err = cmd.act()
	case cmd.set != nil:
		done, err = done+"="+c.value, cmd.set(strings.TrimSpace(c.value))
	default:
		err = qos.ErrIllegalArgument.Errorf("the command %.200q can only be read, with get", done)
	}
	if err != nil {
		return qos.Answer{}, err
	}
	s.broker.log.Info("an administrative command has run", "session", s.name, "command", c.absolute())
	return qos.Answer{OID: oid, State: qos.State{ID: qos.StateOK, Info: done}}, nil
}

// commas and lines are lists, joined as they are named.
type (
	commas []string
	lines  []string
)

func formatValue(value any) string {
	switch v := value.(type) {
	case commas:
		return strings.Join(v, ",")
	case lines:
		return strings.Join(v, "\n")
	case time.Time:
		return qos.FormatTime(v)
	case time.Duration:
		return strconv.FormatInt(int64(v.Seconds()), 10)
	default:
		return fmt.Sprint(v)
	}
}
