package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

type pubCommand struct {
	Topic string `arg:"positional,required"`
	contentSource
	Persistent bool              `arg:"--persistent" help:"keep the message on disk"`
	Priority   qos.Priority      `arg:"--priority" default:"5" help:"from 0 to 9"`
	LifeTime   *time.Duration    `arg:"--lifetime" help:"how long it stays in the history; 0 for not at all"`
	Properties map[string]string `arg:"-p,--property,separate" placeholder:"NAME=VALUE" help:"a client property; may be repeated"`
	Mime       string            `arg:"--mime" help:"the content's type"`
	Domain     string            `arg:"--domain" help:"the topic's domain"`
	Tags       string            `arg:"--tags" placeholder:"XML" help:"elements in the key, for XPath queries"`
	To         []string          `arg:"--to,separate" placeholder:"NAME" help:"send only to this user or session; may be repeated"`
	Queue      bool              `arg:"--queue" help:"keep it for an addressee who is not logged in"`
}

type publishedRow struct {
	Topic string    `json:"topic"`
	Time  time.Time `json:"time,omitzero"`
}

func (r publishedRow) cells() []string { return []string{r.Topic} }

func (c *pubCommand) run(ctx context.Context, g *globals) error {
	if c.Priority > qos.MaxPriority {
		return fmt.Errorf("%w: --priority is from 0 to 9", errUsage)
	}
	content, err := interruptible(ctx, c.content)
	if err != nil {
		return err
	}
	u := client.NewUnit(c.Topic, content, client.Priority(c.Priority), client.Tags(c.Tags))
	u.Key.ContentMime, u.Key.Domain, u.QoS.Persistent = c.Mime, c.Domain, c.Persistent
	if c.LifeTime != nil {
		client.LifeTime(*c.LifeTime)(&u)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Properties)) {
		client.Property(name, c.Properties[name])(&u)
	}
	for _, text := range c.To {
		name, err := parseName(text)
		if err != nil {
			return fmt.Errorf("%w: --to: %w", errUsage, err)
		}
		client.To(qos.Destination{Name: name, ForceQueuing: c.Queue})(&u)
	}
	return g.once(ctx, func(ctx context.Context, s *client.Session) error {
		answers, err := s.PublishAll(ctx, u)
		if err != nil || len(answers) == 0 || !g.JSON && c.Topic != "" {
			return err
		}
		return show(g, "", publishedRow{answers[0].OID, time.Unix(0, answers[0].Received)})
	})
}

// selector names topics.
type selector struct {
	Topics []string `arg:"positional" placeholder:"TOPIC"`
	XPath  string   `arg:"-x,--xpath" help:"select the topics whose keys this finds"`
	Domain string   `arg:"--domain" help:"select the topics of this domain"`
}

func (s *selector) queries() (queries []qos.Query, err error) {
	for _, oid := range s.Topics {
		queries = append(queries, client.Topic(oid))
	}
	if s.XPath != "" {
		queries = append(queries, client.XPath(s.XPath))
	}
	if s.Domain != "" {
		queries = append(queries, client.Domain(s.Domain))
	}
	if queries == nil {
		err = fmt.Errorf("%w: name a topic, or give --xpath or --domain", errUsage)
	}
	return queries, err
}

// reading is what get and sub share.
type reading struct {
	selector
	History int64  `arg:"-n,--history" default:"1" help:"so many earlier messages of each topic; -1 for all"`
	Where   string `arg:"--where" placeholder:"SELECTOR" help:"only messages whose client properties fit this SQL92 condition"`
	Regex   string `arg:"--regex" help:"only messages whose whole content matches"`
	Raw     bool   `arg:"--raw" help:"print only the content, unchanged; sub ends each with a line break"`
}

func (r *reading) choose(s *qos.Selection) {
	client.History(r.History)(s)
	if r.Where != "" {
		client.Filter(qos.SelectorFilter, r.Where)(s)
	}
	if r.Regex != "" {
		client.Filter(qos.RegexFilter, r.Regex)(s)
	}
}

type subCommand struct {
	reading
	following
	Conflate bool `arg:"--conflate" help:"when behind, skip to the newest message of each topic"`
}

func (c *subCommand) run(ctx context.Context, g *globals) error {
	queries, err := c.queries()
	if err != nil {
		return err
	}
	c.receives = true
	return c.follow(ctx, g, queries, func(m client.Message) error {
		if !c.Raw {
			return show(g, "", rowOf(m))
		}
		_, err := fmt.Printf("%s\n", m.Content)
		return written(err)
	}, client.SelectOption(c.choose), client.SubscribeFunc(func(s *qos.Subscribe) { s.Conflate = c.Conflate }))
}

type getCommand struct{ reading }

func (c *getCommand) run(ctx context.Context, g *globals) error {
	found, err := forEachQuery(ctx, g, &c.selector, func(ctx context.Context, s *client.Session, q qos.Query) ([]client.Message, error) {
		return s.Get(ctx, q, c.choose)
	})
	var rows []messageRow
	for i := 0; err == nil && i < len(found); i++ {
		if rows = append(rows, rowOf(found[i])); c.Raw {
			_, err = os.Stdout.Write(found[i].Content)
			err = written(err)
		}
	}
	if err != nil || c.Raw {
		return err
	}
	return show(g, "TIME TOPIC CONTENT", rows...)
}

type eraseCommand struct{ selector }

// check refuses two ways to select, which look as if one narrowed the other down.
func (c *eraseCommand) check() error {
	hasQuery := c.XPath != "" || c.Domain != ""
	hasBothQueries := c.XPath != "" && c.Domain != ""
	if hasBothQueries || hasQuery && len(c.Topics) > 0 {
		return fmt.Errorf("%w: give topics, --xpath or --domain; together they would erase what any one selects", errUsage)
	}
	return checkPattern(c.XPath, emptyXPathPattern)
}

func (c *eraseCommand) run(ctx context.Context, g *globals) error {
	if err := c.check(); err != nil {
		return err
	}
	oids, err := forEachQuery(ctx, g, &c.selector, func(ctx context.Context, s *client.Session, q qos.Query) ([]string, error) {
		return s.Erase(ctx, q)
	})
	for _, oid := range oids { // also those that went before a failure
		if showErr := show(g, "", publishedRow{Topic: oid}); showErr != nil {
			return cmp.Or(err, showErr)
		}
	}
	return err
}

// forEachQuery joins the results, of which there must be some.
func forEachQuery[T any](ctx context.Context, g *globals, topics *selector, ask func(context.Context, *client.Session, qos.Query) ([]T, error)) (all []T, err error) {
	queries, err := topics.queries()
	if err != nil {
		return nil, err
	}
	err = g.once(ctx, func(ctx context.Context, s *client.Session) error {
		for _, query := range queries {
			found, err := ask(ctx, s, query)
			if all = append(all, found...); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && len(all) == 0 {
		err = errNotFound
	}
	return all, err
}
