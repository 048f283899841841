package main

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// dump is the answer to the command ?dump.
type dump struct {
	Sessions []sessionRow `xml:"SessionInfo"`
	Topics   []struct {
		OID     string `xml:"uniqueKey"`
		State   string `xml:"state,attr"`
		History struct {
			Entries int `xml:"numOfEntries,attr"`
		} `xml:"historyQueue"`
		Subscribers struct {
			Count int `xml:"count,attr"`
		} `xml:"subscribers"`
	} `xml:"TopicHandler"`
}

// readDump leaves out the session that asks.
func readDump(ctx context.Context, g *globals) (d dump, err error) {
	err = g.once(ctx, func(ctx context.Context, s *client.Session) error {
		text, err := s.Command(ctx, "?dump")
		if err == nil {
			err = xml.Unmarshal([]byte(text), &d)
		}
		for i := range d.Sessions {
			d.Sessions[i].Name = shortName(d.Sessions[i].Name)
		}
		d.Sessions = slices.DeleteFunc(d.Sessions, func(r sessionRow) bool { return "client/"+r.Name == s.Name().String() })
		return err
	})
	return d, err
}

// shortName returns the form that kill and --to take, such as ann/1.
func shortName(absolute string) string {
	_, name, _ := strings.Cut(absolute, "/client/")
	return name
}

type sessionRow struct {
	Name          string `xml:"id,attr" json:"session"`
	Callback      string `xml:"connectionState,attr" json:"callback"`
	Queued        int64  `xml:"queued,attr" json:"queued"`
	Updates       int64  `xml:"updates,attr" json:"updates"`
	IdleMillis    int64  `xml:"idle,attr" json:"idleMillis"`
	TimeoutMillis int64  `xml:"timeout,attr" json:"timeoutMillis"`
}

func (r sessionRow) cells() []string {
	timeout := "none"
	if r.TimeoutMillis > 0 {
		timeout = qos.Millis(r.TimeoutMillis).String()
	}
	return []string{r.Name, r.Callback, fmt.Sprint(r.Queued), fmt.Sprint(r.Updates), qos.Millis(r.IdleMillis).Truncate(time.Second).String(), timeout}
}

type sessionsCommand struct {
	Filter string `arg:"--filter" help:"show the properties of the sessions that this selects, such as all"`
}

func (c *sessionsCommand) run(ctx context.Context, g *globals) error {
	if c.Filter != "" {
		return listSelected(ctx, g, c.Filter)
	}
	d, err := readDump(ctx, g)
	if err != nil {
		return err
	}
	return show(g, "SESSION CALLBACK QUEUED UPDATES IDLE TIMEOUT", d.Sessions...)
}

type topicRow struct {
	Topic       string `json:"topic"`
	State       string `json:"state"`
	Messages    int    `json:"messages"`
	Subscribers int    `json:"subscribers"`
}

func (r topicRow) cells() []string {
	return []string{r.Topic, r.State, fmt.Sprint(r.Messages), fmt.Sprint(r.Subscribers)}
}

type topicsCommand struct {
	All bool `arg:"-a,--all" help:"include the broker's own topics"`
}

func (c *topicsCommand) run(ctx context.Context, g *globals) error {
	d, err := readDump(ctx, g)
	if err != nil {
		return err
	}
	var rows []topicRow
	for _, t := range d.Topics {
		if c.All || !strings.HasPrefix(t.OID, qos.SystemPrefix) {
			rows = append(rows, topicRow{t.OID, t.State, t.History.Entries, t.Subscribers.Count})
		}
	}
	return show(g, "TOPIC STATE MESSAGES SUBSCRIBERS", rows...)
}

type eventRow struct {
	Time    time.Time `json:"time"`
	Event   string    `json:"event"`
	Session string    `json:"session"`
	Reason  string    `json:"reason,omitempty"`
}

func (r eventRow) cells() []string {
	if r.Reason == "" {
		return []string{r.Time.Format(clockTime), r.Event + " ", r.Session}
	}
	return []string{r.Time.Format(clockTime), r.Event, r.Session + " (" + r.Reason + ")"}
}

type eventsCommand struct{ following }

func (c *eventsCommand) run(ctx context.Context, g *globals) error {
	names := map[string]string{qos.LoginOID: "login", qos.LogoutOID: "logout"}
	return c.follow(ctx, g, []qos.Query{client.Topic(qos.LoginOID), client.Topic(qos.LogoutOID)}, func(m client.Message) error {
		told := m.QoS.Properties
		return show(g, "", eventRow{time.Unix(0, m.Received), names[m.Key.OID], shortName(told.Value("_absoluteName")), told.Value("_reason")})
	})
}

type killCommand struct {
	Name   string `arg:"positional" help:"a session such as ann/1, or a user"`
	Filter string `arg:"--filter" help:"end the sessions that this selects"`
	Force  bool   `arg:"--force" help:"go on although the filter seems to have a slip"`
}

type killedRow struct {
	Result string `json:"result"`
}

func (r killedRow) cells() []string { return []string{r.Result} }

func (c *killCommand) run(ctx context.Context, g *globals) error {
	if (c.Name == "") == (c.Filter == "") {
		return fmt.Errorf("%w: give a name or --filter", errUsage)
	}
	if c.Filter != "" {
		return c.killSelected(ctx, g)
	}
	name, err := parseName(c.Name)
	if err != nil {
		return fmt.Errorf("%w: %w", errUsage, err)
	}
	action := "/?killSession"
	if name.ID == 0 {
		action = "/?killClient"
	}
	return g.once(ctx, func(ctx context.Context, s *client.Session) error {
		result, err := s.Command(ctx, name.String()+action)
		switch {
		case errors.Is(err, qos.ErrIllegalArgument):
			return fmt.Errorf("%w: %s is not logged in", errNotFound, c.Name)
		case errors.Is(err, qos.ErrSessionLost) && name == s.Name().User():
			result = "the sessions of " + name.String() + " have ended, this one too"
		case err != nil:
			return err
		}
		return show(g, "", killedRow{result})
	})
}
