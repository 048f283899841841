package operation

import (
	"context"
	"strings"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// call is what a run function gets: the caller, and the arguments by their place.
// Texts are copied, so that one that is kept does not hold a whole request in memory.
type call struct {
	broker.Caller
	ctx  context.Context
	args []any
}

func (c call) text(i int) string { return strings.Clone(c.args[i].(string)) }

func (c call) number(i int) int64 { return c.args[i].(int64) }

func (c call) millis(i int) time.Duration { return qos.Millis(c.number(i)) }

func (c call) bytes(i int) []byte {
	if content, isBytes := c.args[i].([]byte); isBytes {
		return content
	}
	return []byte(c.args[i].(string))
}

func (c call) texts(i int) (all []string) {
	for _, item := range c.args[i].([]any) {
		all = append(all, item.(string))
	}
	return all
}

func (c call) pairs(i int) map[string]string {
	all := make(map[string]string)
	for name, value := range c.args[i].(map[string]any) {
		all[strings.Clone(name)] = strings.Clone(value.(string))
	}
	return all
}

// object is a result with named members.
type object = map[string]any

// count turns the outcome of a call that counts into a result.
func count(n int, err error) (any, error) { return int64(n), err }

// notNil keeps empty content from being null in JSON.
func notNil(content []byte) []byte {
	if content == nil {
		return []byte{}
	}
	return content
}

// listOf turns each item into a value.
func listOf[T, V any](items []T, value func(T) V) []any {
	list := make([]any, len(items))
	for i, item := range items {
		list[i] = value(item)
	}
	return list
}

func listOfTexts(texts []string) []any {
	return listOf(texts, func(text string) string { return text })
}

func objectOfTexts(texts map[string]string) object {
	converted := make(object, len(texts))
	for name, text := range texts {
		converted[name] = text
	}
	return converted
}

// page is the result of a call that returns some of its rows.
func page(total int64, rows []any) object { return object{"total": total, "rows": rows} }
