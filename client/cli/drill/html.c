#include "client/cli/drill/html.h"

#include <inttypes.h>
#include <time.h>

#include "client/cli/drill/timeline.h"
#include "client/cli/output.h"

static const char page_head[] =
    "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>\n"
    "<meta name=viewport content='width=device-width,initial-scale=1'>\n"
    "<meta http-equiv=Content-Security-Policy"
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<title>Catena drills</title>\n<style>\n"
    ":root{color-scheme:light dark;--page:#f5f6f8;--card:#fff;--ink:#1b2330;--soft:#5d6878;"
    "--rule:#e2e6ec;--blue:#2563c9;--red:#c62f35;--green:#187a48;--amber:#9a6300;"
    "--violet:#7346c4}\n"
    "@media(prefers-color-scheme:dark){:root{--page:#11151c;--card:#1a202a;--ink:#e7ebf1;"
    "--soft:#9aa6b6;--rule:#2c3543;--blue:#6ea5ff;--red:#ff7b80;--green:#56cc8f;--amber:#e8b04a;"
    "--violet:#b597f5}}\n"
    "body{max-width:960px;margin:0 auto;padding:32px 16px;background:var(--page);color:var(--ink);"
    "font:15px/1.5 system-ui,sans-serif;font-variant-numeric:tabular-nums}\n"
    "h1{margin:0;font-size:30px}h2{margin:0;font-size:19px}a{color:inherit}\n"
    "p{margin:4px 0;color:var(--soft);overflow-wrap:anywhere}\n"
    "section{margin:20px 0;padding:20px 24px;background:var(--card);border:1px solid var(--rule);"
    "border-radius:10px;overflow-x:auto;break-inside:avoid}\n"
    "table{width:100%;border-collapse:collapse;white-space:nowrap}\n"
    "th,td{padding:6px 8px;text-align:right}td{border-top:1px solid var(--rule)}\n"
    "th{color:var(--soft);font-size:13px;font-weight:500}\n"
    "tr>:nth-child(-n+2){text-align:left}td a{text-decoration:none;font-weight:600}\n"
    "td[colspan]{text-align:left;white-space:normal;color:var(--soft)}\n"
    ".passed,.repair{--tone:var(--green)}.failed,.fault{--tone:var(--red)}"
    ".inconclusive{--tone:var(--amber)}.skipped{--tone:var(--soft)}.view{--tone:var(--violet)}\n"
    "h1 span,.why{color:var(--tone)}.why{font-weight:600}\n"
    ".grade{padding:1px 10px;border:1px solid;border-radius:12px;color:var(--tone);"
    "font-size:13px;font-weight:600}h2 .grade{margin-left:8px;vertical-align:2px}\n"
    "dl{display:flex;flex-wrap:wrap;gap:8px 40px;margin:16px 0}\n"
    "dt{color:var(--soft);font-size:13px}dd{margin:0;font-size:22px;font-weight:600}\n"
    "svg{display:block;width:100%;min-width:600px}svg text{fill:var(--soft);font-size:12px}\n"
    ".grid{stroke:var(--rule)}.outage{fill:var(--red);opacity:.12}\n"
    "svg .gap{fill:var(--red);font-weight:600}\n"
    ".writes{fill:var(--blue);fill-opacity:.2;stroke:var(--blue);stroke-width:1.4}\n"
    ".reads{fill:none;stroke:var(--soft)}\n"
    "g path{fill:none;stroke:var(--tone);stroke-width:1.2}g.view path{stroke-dasharray:4 3}\n"
    "g circle{fill:var(--tone)}svg g text{fill:var(--card);font-size:11px;font-weight:700}\n"
    ".key{text-align:right;font-size:13px}.key i{display:inline-block;width:14px;height:9px;"
    "margin:0 6px 0 16px}\n"
    "ul{columns:260px;margin:12px 0 0;padding:0;list-style:none;font-size:14px}\n"
    "li{padding:2px 0;break-inside:avoid}li time{display:inline-block;min-width:56px;"
    "color:var(--soft)}\n"
    "li b{display:inline-block;width:18px;margin-right:8px;border-radius:9px;"
    "background:var(--tone);color:var(--card);font-size:11px;line-height:18px;text-align:center}\n"
    "</style>\n";

static const char timeline_key[] =
    "<p class=key><i style='background:var(--blue)'></i>writes a second"
    "<i style='border-top:2px solid;height:3px'></i>reads a second"
    "<i style='background:var(--red);opacity:.2'></i>longest outage</p>\n";

static void write_text(FILE *page, const char *text)
{
    struct buffer printable = {0};
    output_escape(slice_of_text(text), &printable);
    for (size_t i = 0; i < printable.size; i++) {
        if (strchr("<>&\"'", printable.data[i]))
            fprintf(page, "&#%d;", printable.data[i]);
        else
            fputc(printable.data[i], page);
    }
    buffer_free(&printable);
}

static void write_number(FILE *page, uint64_t number)
{
    uint64_t unit = 1;
    while (number / unit >= 1000)
        unit *= 1000;
    fprintf(page, "%" PRIu64, number / unit);
    while (unit /= 1000)
        fprintf(page, ",%03" PRIu64, number / unit % 1000);
}

/* A verdict's figures are shown twice, in the table and above its timeline. */
enum figure {
    ACKNOWLEDGED,
    LOST,
    REPEATED,
    READS,
    OUTAGE,
    VIEW_CHANGES,
    FIGURE_COUNT
};

static const char *const figure_names[] = {
    "Writes acknowledged", "Lost", "Repeated", "Reads", "Outage", "View changes"};

static uint64_t count_view_changes(const struct drill_events *events)
{
    uint64_t last_view_id = 0;
    for (size_t i = 0; i < events->count; i++)
        last_view_id = max_u64(last_view_id, events->items[i].view_id);
    return last_view_id - events->items[0].view_id;
}

static void write_figure(FILE *page, const struct verdict *verdict, enum figure figure)
{
    const struct score *score = &verdict->score;
    const uint64_t values[] = {score->acknowledged, score->lost,
                               score->repeated,     score->reads,
                               score->outage_ms,    count_view_changes(&verdict->events)};
    bool is_damage = figure == LOST || figure == REPEATED;
    if (is_damage && !score->read_back) {
        fputs("unknown", page);
        return;
    }
    fputs(is_damage && values[figure] ? "<span class=why>" : "<span>", page);
    write_number(page, values[figure]);
    fputs(figure == OUTAGE ? " ms</span>" : "</span>", page);
}

static void write_heading(FILE *page, const struct picture *picture, const struct verdict *verdicts,
                          size_t count)
{
    struct buffer grades = {0};
    struct buffer chain = {0};
    char date[32];
    struct tm parts;
    verdict_describe_all(verdicts, count, &grades);
    picture_describe_chain(picture, &chain);
    strftime(date, sizeof date, "%F %R UTC", gmtime_r(&(time_t){time(NULL)}, &parts));
    fprintf(page, "<h1>Catena drills: <span class=%s>%s</span></h1>\n<p>",
            grade_names[verdict_worst(verdicts, count)], (char *)grades.data);
    write_text(page, (char *)chain.data);
    fprintf(page, " · cluster %016" PRIx64 " · %s · catena " PRODUCT_VERSION "</p>\n",
            picture->cluster_id, date);
    buffer_free(&grades);
    buffer_free(&chain);
}

static void write_table(FILE *page, const struct verdict *verdicts, size_t count)
{
    fputs("<section><table>\n<tr><th>Drill<th>Verdict", page);
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        fprintf(page, "<th>%s", figure_names[figure]);
    for (const struct verdict *verdict = verdicts; verdict < verdicts + count; verdict++) {
        const char *grade = grade_names[verdict->grade];
        fprintf(page, "\n<tr class=%s><td>", grade);
        if (verdict->events.count)
            fprintf(page, "<a href='#%s'>%s</a>", verdict->name, verdict->name);
        else
            fputs(verdict->name, page);
        fprintf(page, "<td><span class=grade>%s</span>", grade);
        for (enum figure figure = 0; verdict->events.count && figure < FIGURE_COUNT; figure++) {
            fputs("<td>", page);
            write_figure(page, verdict, figure);
        }
        if (!verdict->events.count) {
            fprintf(page, "<td colspan=%d>", FIGURE_COUNT);
            write_text(page, verdict->reasons[0].text);
        }
    }
    fputs("\n</table></section>\n", page);
}

/* The first event is the view in which the drill began. */
static void write_events(FILE *page, const struct drill_events *events)
{
    fputs("<ul>\n", page);
    for (size_t i = 0; i < events->count; i++) {
        const struct drill_event *event = &events->items[i];
        fprintf(page, "<li class=%s><b>%zu</b><time>%.2f s</time> ",
                i ? timeline_classes[event->kind] : "skipped", i, (double)event->time_ms / 1000);
        if (event->kind == EVENT_VIEW)
            fprintf(page, "view %" PRIu64 ": ", event->view_id);
        write_text(page, event->text);
        fputc('\n', page);
    }
    fputs("</ul>\n", page);
}

static void write_drill(FILE *page, const struct verdict *verdict)
{
    const char *grade = grade_names[verdict->grade];
    fprintf(page, "<section id=%s class=%s>\n<h2>%s <span class=grade>%s</span></h2>\n<p>",
            verdict->name, grade, verdict->name, grade);
    write_text(page, verdict->summary);
    for (size_t i = 0; i < verdict->reason_count; i++) {
        fputs("\n<p class=why>", page);
        write_text(page, verdict->reasons[i].text);
    }
    fputs("\n<dl>", page);
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        fprintf(page, "<div><dt>%s<dd>", figure_names[figure]);
        write_figure(page, verdict, figure);
        fputs("</div>\n", page);
    }
    fputs("</dl>\n", page);
    timeline_write(page, &verdict->score, &verdict->events);
    fputs(timeline_key, page);
    write_events(page, &verdict->events);
    fputs("</section>\n", page);
}

void html_write_report(FILE *page, const struct picture *picture, const struct verdict *verdicts,
                       size_t count)
{
    fputs(page_head, page);
    write_heading(page, picture, verdicts, count);
    write_table(page, verdicts, count);
    for (size_t i = 0; i < count; i++) {
        if (verdicts[i].events.count)
            write_drill(page, &verdicts[i]);
    }
    fputs("</html>\n", page);
}
