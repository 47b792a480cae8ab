// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Checkpoints} from "@openzeppelin/contracts/utils/structs/Checkpoints.sol";
import {IVault} from "../IVault.sol";
import {Plan} from "../IVaultAdapter.sol";
import {Adapter} from "./Adapter.sol";
import {IUniswapV3Factory} from "./IUniswapV3Factory.sol";
import {IUniswapV3Pool} from "./IUniswapV3Pool.sol";
import {Tally} from "./Tally.sol";

/// Swaps on Uniswap v3. It trades with the pools themselves, which needs no approval and no network's own router.
/// A swap's loss is what left less what arrived, at the vault's oracle prices. It is bounded for each swap and for
/// each day, because whoever moves the pool can take the whole slippage of every swap.
contract SwapAdapter is Adapter {
    using SafeERC20 for IERC20;
    using Tally for Checkpoints.Trace208;

    struct Policy {
        uint16 maxSlippageBps;
        uint128 dailyLoss;
    }

    struct Swap {
        /// From the token sold to the token bought, with the fee tier of each pool between them.
        address[] path;
        uint24[] fees;
        uint256 amount;
        uint16 slippageBps;
        uint48 deadline;
    }

    uint256 private constant SWAP = 1;
    uint256 private constant MOST_HOPS = 3;
    /// One inside each end of a pool's range, which sets no limit.
    uint160 private constant LOWEST_ROOT_PRICE = 4295128740;
    uint160 private constant HIGHEST_ROOT_PRICE = 1461446703485210103287273052203988822378723970341;

    // solhint-disable-next-line immutable-vars-naming
    IUniswapV3Factory public immutable protocol;
    Policy public policy;
    Checkpoints.Trace208 private _losses;
    /// The pool that is owed a payment now.
    address private _creditor;

    error NoRoute();
    error SwapExpired();
    error AssetNotAllowed(address asset);
    error SlippageOverPolicy(uint256 askedBps, uint256 mostBps);
    error SlippageExceeded(uint256 lossBps, uint256 mostBps);
    error OverDailyLoss(uint256 loss, uint256 left);

    constructor(IVault served, IUniswapV3Factory factory, Policy memory first) Adapter(served) {
        require(first.maxSlippageBps < BPS, BadPolicy());
        protocol = factory;
        policy = first;
    }

    function perform(bytes calldata action) external onlyVault returns (uint256 loss) {
        Swap memory swap = abi.decode(action, (Swap));
        (address sold, address bought) = (swap.path[0], swap.path[swap.fees.length]);
        // Rounded up, or swaps of dust would lose for nothing.
        uint256 given = VAULT.valueOf(sold, swap.amount) + (sold == VAULT.baseAsset() ? 0 : 1);
        uint256 before = _inVault(bought);
        uint256 amount = swap.amount;
        for (uint256 i = 0; i < swap.fees.length; ++i) {
            amount = _trade(swap.path[i], swap.path[i + 1], swap.fees[i], amount);
        }
        _handBack(bought);

        // A token's fee counts as loss, and what reaches the vault from elsewhere hides none.
        loss = Math.saturatingSub(given, VAULT.valueOf(bought, Math.min(amount, _inVault(bought) - before)));
        if (loss == 0) return 0;
        uint256 lossBps = Math.ceilDiv(loss * BPS, given);
        require(lossBps <= swap.slippageBps, SlippageExceeded(lossBps, swap.slippageBps));
        uint256 left = lossLeft();
        require(loss <= left, OverDailyLoss(loss, left));
        _losses.add(loss);
    }

    /// A pool that runs dry takes only a part, which would strand the rest here.
    function uniswapV3SwapCallback(int256 owed0, int256 owed1, bytes calldata data) external {
        require(msg.sender == _creditor, NoRoute());
        delete _creditor;
        (IERC20 token, int256 amount) = abi.decode(data, (IERC20, int256));
        require(owed0 == amount || owed1 == amount, NoRoute());
        token.safeTransfer(msg.sender, uint256(amount));
    }

    function plan(bytes calldata action) external view returns (Plan memory) {
        Swap memory swap = abi.decode(action, (Swap));
        uint256 hops = swap.fees.length;
        require(hops > 0 && hops <= MOST_HOPS && swap.path.length == hops + 1, NoRoute());
        require(swap.path[0] != swap.path[hops], NoRoute());
        require(swap.amount > 0, NothingToMove());
        require(block.timestamp <= swap.deadline, SwapExpired());
        require(swap.slippageBps <= policy.maxSlippageBps, SlippageOverPolicy(swap.slippageBps, policy.maxSlippageBps));
        for (uint256 i = 1; i <= hops; ++i) require(VAULT.isAllowedAsset(swap.path[i]), AssetNotAllowed(swap.path[i]));
        return Plan(SWAP, swap.path[0], swap.amount, swap.path[hops], 1);
    }

    function kind() external pure returns (string memory) {
        return "swap";
    }

    function lossLeft() public view returns (uint256) {
        return Math.saturatingSub(policy.dailyLoss, _losses.within(1 days));
    }

    function _change(bytes calldata change) internal override returns (bool widened) {
        Policy memory next = abi.decode(change, (Policy));
        require(next.maxSlippageBps < BPS, BadPolicy());
        widened = next.maxSlippageBps > policy.maxSlippageBps || next.dailyLoss > policy.dailyLoss;
        policy = next;
    }

    function _trade(address sold, address bought, uint24 fee, uint256 amount) private returns (uint256) {
        address pool = protocol.getPool(sold, bought, fee);
        require(pool != address(0) && amount > 0, NoRoute());
        _creditor = pool;
        bool down = sold < bought;
        (int256 amount0, int256 amount1) = IUniswapV3Pool(pool).swap(
            address(this),
            down,
            SafeCast.toInt256(amount),
            down ? LOWEST_ROOT_PRICE : HIGHEST_ROOT_PRICE,
            abi.encode(sold, amount)
        );
        return SafeCast.toUint256(-(down ? amount1 : amount0));
    }
}
