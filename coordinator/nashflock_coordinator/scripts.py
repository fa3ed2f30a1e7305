"""The Lua scripts through which everything in Redis changes. Each is atomic, and harmless to repeat.

Under `nashflock:{POOL}:` stand `queue` (a list, headed by the current run), `runs`, `workers` and `deadlines`.
A run is the hash `run:NAME`, with these keys below it:

    spec          the specification, as JSON
    lease         the coordinator's term, while its lease lasts
    log           a stream of the rounds since the checkpoint; the entry with id N leads to N applied rounds
    state:N       the checkpoint, and each milestone's state until its review shows that the run goes on
    pending       the rounds of those milestones
    strategy:N    each milestone's strategy
    milestones    each milestone's digest, payoffs and seconds, by round
    reviews       by round
    events        the latest few
    ledger:NAME   a stream: the part of the play log that belongs to one unfinished step
    ledgers       the set of those names
    counters      what each worker has added to the tally of plays
"""

# Format 2 added runs that are not planned yet, ledgers, and the tally. A run of format 1 has none of them.
# Format 3 has the same keys. Its spec and reviews have the fields of a run folder's format 7.
# Format 4 has those of format 8, may hold a draft, and counts the plans that its workers have stored.
# Format 5 has the same keys, with the fields of format 9, and format 6 with those of format 10.
FORMAT_VERSION = 6

_RUN = """
local run = KEYS[1]
local pool, name = string.match(run, '^(.*}):run:(.*)$')
local function get(field) return redis.call('HGET', run, field) end
local function set(...) redis.call('HSET', run, ...) end
local function note(kind, message)
  redis.call('RPUSH', run .. ':events', cjson.encode({time = tonumber(redis.call('TIME')[1]), kind = kind,
                                                      message = message}))
  redis.call('LTRIM', run .. ':events', -1000, -1)
  redis.call('HINCRBY', run, 'event_count', 1)
end
local function close(status)
  set('status', status)
  redis.call('HDEL', run, 'stop', 'phase', 'seconds_left', 'since')
  redis.call('DEL', run .. ':lease')
  redis.call('LREM', pool .. ':queue', 0, name)
  note(status, status == 'interrupted' and 'The run was interrupted.' or 'The run has ' .. status .. '.')
end
local function now()
  local time = redis.call('TIME')
  return time[1] + time[2] / 1e6
end
local function enter(ledger, entry)
  redis.call('XADD', run .. ':ledger:' .. ledger, '*', 'entry', entry)
  redis.call('SADD', run .. ':ledgers', ledger)
end
local function spent(ledger)
  local kind, round = string.match(ledger, '^(%a+)-(%d+)')
  if kind == 'round' or kind == 'blocks' then return round - get('checkpoint') < 0 end
  if kind == 'review' then return redis.call('HEXISTS', run .. ':reviews', round) == 1 end
  return kind == 'plan' and not get('unplanned')
end
local function drop_ledgers(all)
  for _, ledger in ipairs(redis.call('SMEMBERS', run .. ':ledgers')) do
    if all or spent(ledger) then
      redis.call('UNLINK', run .. ':ledger:' .. ledger)
      redis.call('SREM', run .. ':ledgers', ledger)
    end
  end
end
local function drop_state(round)
  if round ~= get('checkpoint') and not redis.call('ZSCORE', run .. ':pending', round) then
    redis.call('UNLINK', run .. ':state:' .. round)
  end
end
"""

# A coordinator that was paused past its lease finds another term here, or none, and writes nothing.
FENCE = "if redis.call('GET', KEYS[1] .. ':lease') ~= ARGV[1] then return 'deposed' end\n"
_ATTEMPT = "if get('attempt') ~= ARGV[1] then return false end\n"

# ARGV: attempt, the fields as JSON, then pairs of a key's suffix and its value. Reviews go by 'review:N',
# and each entry of a ledger by 'ledger:NAME'.
SUBMIT = f"""{_RUN}
if redis.call('EXISTS', run) == 1 then return get('attempt') == ARGV[1] end
for i = 3, #ARGV, 2 do
  local round = string.match(ARGV[i], '^review:(.*)')
  local ledger = string.match(ARGV[i], '^ledger:(.*)')
  if round then redis.call('HSET', run .. ':reviews', round, ARGV[i + 1])
  elseif ledger then enter(ledger, ARGV[i + 1])
  else redis.call('SET', run .. ':' .. ARGV[i], ARGV[i + 1]) end
end
for field, value in pairs(cjson.decode(ARGV[2])) do set(field, value) end
set('attempt', ARGV[1], 'status', 'queued')
if get('since') then set('since', now()) end
redis.call('RPUSH', pool .. ':queue', name)
redis.call('ZADD', pool .. ':runs', redis.call('TIME')[1], name)
return 1
"""

# KEYS: a key that nothing reads. Is refused wherever SUBMIT would be: by a replica, a full Redis or an ACL.
TRY_WRITE = "redis.call('SET', KEYS[1], '') redis.call('DEL', KEYS[1])"

# ARGV: commands that only read, as a JSON list of lists of words. Gives their replies.
READ_ALL = """
local replies = {}
for i, words in ipairs(cjson.decode(ARGV[1])) do replies[i] = redis.call(unpack(words)) end
return replies
"""

# ARGV: the new attempt.
RESUME = f"""{_RUN}
local status = get('status')
if status == 'stopped' or status == 'interrupted' or status == 'failed' then
  set('attempt', ARGV[1], 'status', 'queued', 'resumed', 1)
  set('excused', get('left_out') or 0)
  redis.call('HDEL', run, 'error', 'bad_input', 'protocol', 'coordinator', 'quorum')
  redis.call('RPUSH', pool .. ':queue', name)
  note('resumed', 'The run is queued again.')
end
"""

# ARGV: attempt, the status to end in, an error or '', whether to end now even though there is a coordinator, and
# whether the error is one of input.
STOP = f"""{_RUN}{_ATTEMPT}
if get('status') ~= 'queued' and get('status') ~= 'running' then return false end
-- A full Redis refuses a script only at its first write, and never for a deletion. No run has this field.
redis.call('HDEL', run, '')
if redis.call('HSETNX', run, 'stop', ARGV[2]) == 1 and ARGV[3] ~= '' then
  set('error', ARGV[3], 'bad_input', ARGV[5])
end
if ARGV[4] == '1' or redis.call('EXISTS', run .. ':lease') == 0 then
  close(get('stop'))
  return false
end
return 1
"""

FORGET = f"""{_RUN}
if get('status') == 'queued' or get('status') == 'running' then return false end
for _, hash in ipairs({{'milestones', 'reviews'}}) do
  for _, round in ipairs(redis.call('HKEYS', run .. ':' .. hash)) do
    redis.call('UNLINK', run .. ':state:' .. round, run .. ':strategy:' .. round)
  end
end
drop_ledgers(true)
redis.call('UNLINK', run .. ':state:' .. (get('checkpoint') or ''), run)
for _, part in ipairs({{'spec', 'log', 'pending', 'milestones', 'reviews', 'events', 'counters', 'strategy:0'}}) do
  redis.call('UNLINK', run .. ':' .. part)
end
redis.call('ZREM', pool .. ':runs', name)
return 1
"""

# ARGV: attempt, kind, message.
NOTE = f"{_RUN}{_ATTEMPT} note(ARGV[2], ARGV[3])"

# ARGV: a ledger, the last entry read, and a page size.
READ_LEDGER = "return redis.call('XRANGE', KEYS[1] .. ':ledger:' .. ARGV[1], '(' .. ARGV[2], '+', 'COUNT', ARGV[3])"

# ARGV: attempt, a counter's name, its first failure or '', and its totals.
COUNT = f"""{_RUN}{_ATTEMPT}
for i, field in ipairs({{'plays', 'play_milliseconds', 'failed', 'retried', 'left_out'}}) do
  local more = ARGV[3 + i] - (redis.call('HGET', run .. ':counters', ARGV[2] .. field) or 0)
  if more > 0 then
    redis.call('HINCRBY', run, field, string.format('%d', more))
    redis.call('HSET', run .. ':counters', ARGV[2] .. field, ARGV[3 + i])
  end
end
if ARGV[3] ~= '' then redis.call('HSETNX', run, 'first_failure', ARGV[3]) end
"""

# ARGV: attempt, protocol, fingerprint, and 1 if that is for planning. The first worker fixes both for the others.
# Training has another fingerprint than planning, so a worker that comes too late to plan must not fix it.
ADMIT = f"""{_RUN}{_ATTEMPT}
if get('format') - {FORMAT_VERSION} < 0 and redis.call('EXISTS', run .. ':lease') == 0 then
  -- An earlier release's workers have gone, and what they agreed on binds nobody.
  redis.call('HDEL', run, 'protocol', 'fingerprint')
  set('format', {FORMAT_VERSION})
end
if ARGV[4] == '1' and not get('unplanned') then return {{ARGV[2], ARGV[3]}} end
redis.call('HSETNX', run, 'fingerprint', ARGV[3])
if get('fingerprint') == ARGV[3] then redis.call('HSETNX', run, 'protocol', ARGV[2]) end
return {{get('protocol') or ARGV[2], get('fingerprint')}}
"""

# ARGV: attempt, term, milliseconds, worker, address, whether it uses TLS, the highest epoch that it has seen.
ACQUIRE = f"""{_RUN}{_ATTEMPT}
if get('status') ~= 'running' then return false end
local holder = redis.call('GET', run .. ':lease')
if holder ~= ARGV[2] then
  if holder and (get('coordinator') ~= ARGV[4] or get('address') ~= ARGV[5]) then return false end
  redis.call('SET', run .. ':lease', ARGV[2], 'PX', ARGV[3])
  set('epoch', math.max(get('epoch'), ARGV[7]) + 1, 'coordinator', ARGV[4], 'address', ARGV[5], 'tls', ARGV[6])
  note('elected', ARGV[4] .. ' coordinates, in epoch ' .. get('epoch') .. '.')
  if get('since') then set('seconds', get('seconds') + now() - get('since')) end
  redis.call('HDEL', run, 'since')
end
return get('epoch')
"""

# ARGV: how many rounds the reader has, the term of the last, and a page size.
# Gives the page that follows, after the checkpoint if the log does not continue the reader's history.
READ = f"""{_RUN}
if not get('round') then return false end
local from, checkpoint = ARGV[1], false
local last = tonumber(from) > 0 and redis.call('XRANGE', run .. ':log', from, from)[1]
if (last and last[2][2] or from == get('checkpoint') and get('checkpoint_term')) ~= ARGV[2] then
  from = get('checkpoint')
  checkpoint = {{from, get('checkpoint_term')}}
end
return {{checkpoint, redis.call('XRANGE', run .. ':log', '(' .. from .. '-0', '+', 'COUNT', ARGV[3])}}
"""

# The rest are the coordinator's. ARGV[1] is its term. They answer 'lost' if Redis has forgotten earlier writes.

# ARGV: term, milliseconds, the run's seconds, the rounds that are known to be appended and saved, the phase,
# and the seconds left or ''.
RENEW = f"""{FENCE}{_RUN}
if get('round') - ARGV[4] < 0 or get('saved') - ARGV[5] < 0 then return 'lost' end
redis.call('PEXPIRE', run .. ':lease', ARGV[2])
set('seconds', ARGV[3], 'phase', ARGV[6])
if ARGV[7] == '' then redis.call('HDEL', run, 'seconds_left') else set('seconds_left', ARGV[7]) end
"""

# ARGV: term, the specification with its plan, the run's seconds, how many plans that makes, and any warnings.
PLAN = f"""{FENCE}{_RUN}
local new = ARGV[4] - (get('plans') or 0)
if new ~= 1 then return new ~= 0 and 'lost' end
redis.call('SET', run .. ':spec', ARGV[2])
redis.call('HDEL', run, 'unplanned', 'fingerprint', 'draft')
set('seconds', ARGV[3], 'plans', ARGV[4])
for i = 5, #ARGV do note('warning', ARGV[i]) end
drop_ledgers()
"""

# ARGV: term, the draft.
DRAFT = f"{FENCE}{_RUN} set('draft', ARGV[2])"

# ARGV: term, a ledger, and its new entries.
KEEP = f"{FENCE}{_RUN} for i = 3, #ARGV do enter(ARGV[2], ARGV[i]) end"

RELEASE = f"{FENCE} redis.call('DEL', KEYS[1] .. ':lease')"

# ARGV: term, the round that the entry leads to, the entry's term, its scalars.
# Only the lease's holder appends, so a round that is there already is its own, sent twice.
APPEND = f"""{FENCE}
local missing = ARGV[2] - redis.call('HGET', KEYS[1], 'round')
if missing > 1 then return 'lost' end
if missing == 1 then
  redis.call('XADD', KEYS[1] .. ':log', ARGV[2] .. '-0', 'term', ARGV[3], 'scalars', ARGV[4])
  redis.call('HSET', KEYS[1], 'round', ARGV[2], 'term', ARGV[3])
end
"""

# ARGV: term, the upload's key, an offset, the bytes. An upload that has vanished would come back with a hole in it.
UPLOAD = f"""{FENCE}
if redis.call('EXISTS', ARGV[2]) == 0 then return 'lost' end
redis.call('SETRANGE', ARGV[2], ARGV[3], ARGV[4])
"""

# ARGV: term, round, its term, the round saved before, the uploaded state's key and size, payoffs, seconds, whether
# it is a sequential stage's, which no logged round leads to, and for a milestone its record and its strategy.
SAVE = f"""{FENCE}{_RUN}
local round, former = ARGV[2], get('checkpoint')
if redis.call('STRLEN', ARGV[5]) ~= tonumber(ARGV[6]) or get('saved') ~= ARGV[4] or get('unplanned') then
  return 'lost'
end
if ARGV[9] == '1' then
  set('round', round, 'term', ARGV[3])
  redis.call('UNLINK', run .. ':log')
  redis.call('ZREMRANGEBYSCORE', run .. ':pending', '(' .. round, '+inf')
elseif round - get('round') > 0 then
  return 'lost'
end
if ARGV[10] then
  redis.call('SET', run .. ':strategy:' .. round, ARGV[11])
  redis.call('HSET', run .. ':milestones', round, ARGV[10])
  redis.call('ZADD', run .. ':pending', round, round)
end
redis.call('RENAME', ARGV[5], run .. ':state:' .. round)
redis.call('PERSIST', run .. ':state:' .. round)
set('checkpoint', round, 'checkpoint_term', ARGV[3], 'saved', round, 'payoffs', ARGV[7], 'seconds', ARGV[8])
redis.call('XTRIM', run .. ':log', 'MINID', round .. '-1')
drop_state(former)
drop_ledgers()
"""

# ARGV: term, round, review, whether the run goes on.
REVIEW = f"""{FENCE}{_RUN}
if redis.call('ZRANGE', run .. ':pending', 0, 0)[1] ~= ARGV[2] then return 'lost' end
redis.call('HSET', run .. ':reviews', ARGV[2], ARGV[3])
redis.call('HDEL', run, 'draft')
drop_ledgers()
if ARGV[4] == '1' then
  redis.call('ZREM', run .. ':pending', ARGV[2])
  drop_state(ARGV[2])
end
"""

# ARGV: term, the milestone at which the run ends, the ending, the final review, the run's seconds.
FINISH = f"""{FENCE}{_RUN}
local round, former = ARGV[2], get('checkpoint')
local pending = redis.call('ZRANGE', run .. ':pending', 0, -1)
if pending[1] ~= round or redis.call('HEXISTS', run .. ':reviews', round) == 0 then return 'lost' end
local milestone = cjson.decode(redis.call('HGET', run .. ':milestones', round))
set('round', round, 'checkpoint', round, 'digest', milestone.digest, 'payoffs', milestone.payoffs,
    'ending', ARGV[3], 'final', ARGV[4], 'seconds', ARGV[5])
redis.call('HDEL', run, 'error')
redis.call('UNLINK', run .. ':pending', run .. ':log')
drop_state(former)
for i = 2, #pending do redis.call('UNLINK', run .. ':state:' .. pending[i], run .. ':strategy:' .. pending[i]) end
drop_ledgers(true)
close('finished')
"""

# ARGV: term, the evaluation as a review, the run's seconds.
FINISH_EVALUATION = f"""{FENCE}{_RUN}
set('ending', 'completed', 'final', ARGV[2], 'seconds', ARGV[3])
drop_ledgers(true)
close('finished')
"""

# KEYS: the pool's queue. ARGV: worker, its record, milliseconds. Gives the current run, which it starts if need be.
BEAT = """
local pool, time = string.match(KEYS[1], '^(.*}):'), redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
for _, worker in ipairs(redis.call('ZRANGEBYSCORE', pool .. ':deadlines', 0, now)) do
  redis.call('ZREM', pool .. ':deadlines', worker)
  redis.call('HDEL', pool .. ':workers', worker)
end
redis.call('HSET', pool .. ':workers', ARGV[1], ARGV[2])
redis.call('ZADD', pool .. ':deadlines', now + ARGV[3], ARGV[1])
local name = redis.call('LINDEX', KEYS[1], 0)
if name and redis.call('HGET', pool .. ':run:' .. name, 'status') == 'queued' then
  redis.call('HSET', pool .. ':run:' .. name, 'status', 'running')
end
return name
"""
